package main

import (
	"cmp"
	"context"
	"slices"

	"github.com/a2aproject/a2a-go/v2/a2a"
)

// Push configs are kept and listed, so that a test can see whether one got here. Nothing is ever sent to them.

func (g gateway) addHook(t *task, config a2a.PushConfig) *a2a.PushConfig {
	config.TaskID, config.ID = t.ID, cmp.Or(config.ID, newID())
	g.hooks = append(slices.DeleteFunc(g.hooks, isHook(t.ID, config.ID)), &config)
	return &config
}

func isHook(task a2a.TaskID, id string) func(*a2a.PushConfig) bool {
	return func(config *a2a.PushConfig) bool { return config.TaskID == task && config.ID == id }
}

func (g gateway) CreateTaskPushConfig(ctx context.Context, config *a2a.PushConfig) (*a2a.PushConfig, error) {
	g.Lock()
	defer g.Unlock()
	t, err := g.task(ctx, config.TaskID, writing)
	if err != nil {
		return nil, err
	}
	return g.addHook(t, *config), nil
}

func (g gateway) GetTaskPushConfig(ctx context.Context, r *a2a.GetTaskPushConfigRequest) (*a2a.PushConfig, error) {
	g.Lock()
	defer g.Unlock()
	if _, err := g.task(ctx, r.TaskID, reading); err != nil {
		return nil, err
	}
	if i := slices.IndexFunc(g.hooks, isHook(r.TaskID, r.ID)); i >= 0 {
		return g.hooks[i], nil
	}
	return nil, a2a.ErrTaskNotFound
}

func (g gateway) ListTaskPushConfigs(ctx context.Context, r *a2a.ListTaskPushConfigRequest) (*a2a.ListTaskPushConfigResponse, error) {
	g.Lock()
	defer g.Unlock()
	if _, err := g.task(ctx, r.TaskID, reading); err != nil {
		return nil, err
	}
	all := append([]*a2a.PushConfig{}, g.hooks...)
	return &a2a.ListTaskPushConfigResponse{
		Configs: slices.DeleteFunc(all, func(config *a2a.PushConfig) bool { return config.TaskID != r.TaskID }),
	}, nil
}

func (g gateway) DeleteTaskPushConfig(ctx context.Context, r *a2a.DeleteTaskPushConfigRequest) error {
	g.Lock()
	defer g.Unlock()
	if _, err := g.task(ctx, r.TaskID, writing); err != nil {
		return err
	}
	g.hooks = slices.DeleteFunc(g.hooks, isHook(r.TaskID, r.ID))
	return nil
}
