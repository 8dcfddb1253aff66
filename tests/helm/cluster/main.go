// Command cluster replays writes to one Deployment with Kubernetes' own merge code, in place of an API server.
// It reads a JSON list of writes, and prints the Deployment that results.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"

	apps "k8s.io/api/apps/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/util/managedfields/managedfieldstest"
	"k8s.io/apimachinery/pkg/util/strategicpatch"
	"k8s.io/client-go/applyconfigurations"
	"k8s.io/client-go/kubernetes/scheme"
)

type write struct {
	Manager string
	// Server-side apply, as kubectl and Helm 4 do it. Otherwise a three-way merge, as Helm 3 does it.
	ServerSide bool
	Object     json.RawMessage
}

func parse(text []byte) (*unstructured.Unstructured, error) {
	object := &unstructured.Unstructured{}
	return object, object.UnmarshalJSON(text)
}

func threeWay(previous, wanted []byte, live runtime.Object) ([]byte, error) {
	if previous == nil {
		return wanted, nil
	}
	current, err := json.Marshal(live)
	if err != nil {
		return nil, err
	}
	keys, err := strategicpatch.NewPatchMetaFromStruct(apps.Deployment{})
	if err != nil {
		return nil, err
	}
	patch, err := strategicpatch.CreateThreeWayMergePatch(previous, wanted, current, keys, true)
	if err != nil {
		return nil, err
	}
	return strategicpatch.StrategicMergePatchUsingLookupPatchMeta(current, patch, keys)
}

func replay(writes []write) (runtime.Object, error) {
	types := applyconfigurations.NewTypeConverter(scheme.Scheme)
	server := managedfieldstest.NewTestFieldManager(types, apps.SchemeGroupVersion.WithKind("Deployment"))
	previous := map[string][]byte{}
	for _, w := range writes {
		text := []byte(w.Object)
		var err error
		if !w.ServerSide {
			if text, err = threeWay(previous[w.Manager], text, server.Live()); err != nil {
				return nil, err
			}
		}
		object, err := parse(text)
		if err != nil {
			return nil, err
		}
		if w.ServerSide {
			err = server.Apply(object, w.Manager, false)
		} else {
			err = server.Update(object, w.Manager)
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", w.Manager, err)
		}
		previous[w.Manager] = w.Object
	}
	return server.Live(), nil
}

func main() {
	var writes []write
	if err := json.NewDecoder(os.Stdin).Decode(&writes); err != nil {
		log.Fatal(err)
	}
	live, err := replay(writes)
	if err != nil {
		log.Fatal(err)
	}
	if err := json.NewEncoder(os.Stdout).Encode(live); err != nil {
		log.Fatal(err)
	}
}
