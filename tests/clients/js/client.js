// A visitor on @a2a-js/sdk. tests/test_clients.py describes the arguments and the output.

import console from "node:console";
import { randomUUID } from "node:crypto";
import { argv } from "node:process";

import { SendMessageRequest, TaskState } from "@a2a-js/sdk";
import {
  ClientFactory,
  DefaultAgentCardResolver,
  JsonRpcTransportFactory,
  RestTransportFactory,
} from "@a2a-js/sdk/client";

const [url, binding, user, token, contextId] = argv.slice(2);

function fetchImpl(target, options) {
  const headers = { ...options?.headers, "X-User-Id": user, "X-Share-Token": token };
  return globalThis.fetch(target, { ...options, headers });
}

// Takes a task, or an update of its status or of one artifact.
function report(step, { id, taskId, status, artifact, artifacts }) {
  const parts = (artifact ? [artifact] : (artifacts ?? [])).flatMap((each) => each.parts);
  const text = parts.map((part) => part.content.value).join("");
  console.log(JSON.stringify({ step, task: id ?? taskId, state: status ? TaskState[status.state] : "", text }));
  return id ?? taskId;
}

async function attempt(step, action) {
  try {
    return await action();
  } catch (error) {
    console.log(JSON.stringify({ step, error: error.message }));
  }
}

function request(text, configuration) {
  const message = { messageId: randomUUID(), contextId, role: "ROLE_USER", parts: [{ text }] };
  return SendMessageRequest.fromJSON({ message, configuration });
}

const Transport = { JSONRPC: JsonRpcTransportFactory, "HTTP+JSON": RestTransportFactory }[binding];
const client = await new ClientFactory({
  transports: [new Transport({ fetchImpl })],
  cardResolver: new DefaultAgentCardResolver({ fetchImpl }),
}).createFromUrl(url);

const sent = await attempt("send", async () => report("send", await client.sendMessage(request("sent"))));
await attempt("stream", async () => {
  for await (const event of client.sendMessageStream(request("streamed"))) report("stream", event.payload.value);
});

if (sent) {
  report("get", await client.getTask({ id: sent }));

  const slow = report("start", await client.sendMessage(request("slow", { returnImmediately: true })));
  const events = client.resubscribeTask({ id: slow });
  report("subscribe", (await events.next()).value.payload.value);
  report("cancel", await client.cancelTask({ id: slow }));
  for await (const event of events) report("subscribe", event.payload.value);
}
