// What the router does for any route that is added to it.
import assert from "node:assert/strict";
import { Refusal } from "../../../../boot/decide/refusal.ts";
import { Exchange } from "../../../../boot/serve/http/exchange.ts";
import { Router } from "../../../../boot/serve/http/router.ts";

function startRouter() {
  const events = [];
  const needs = { events: { emit: (event) => events.push(event) }, machines: { advance() {} } };
  const router = new Router(needs, { notFound: () => new Refusal(404, "no route") });
  /** Gives every reply that was written, and the status of every event. */
  const ask = async (url) => {
    const replies = [];
    const reply = {
      file(_, { what }) {
        replies.push(what);
        return { outcome: "sent", status: 200 };
      },
      error: (_, status) => replies.push(status),
    };
    await router.answer(new Exchange({ url, headers: {}, socket: {} }, reply));
    return [replies, events.splice(0).map(({ status }) => status)];
  };
  return { router, ask };
}

Deno.test("a handler runs only after its own guard has admitted the request", async () => {
  const { router, ask } = startRouter();
  const guard = ({ req }) => {
    const name = req.param("name");
    if (name === "denied") throw new Refusal(403, "denied");
    return name.startsWith("other") ? undefined : { name };
  };
  router.add("/jobs/:name", guard, ({ name }) => ({ what: `job ${name}` }));
  router.add("/jobs/other", () => ({}), () => ({ what: "the later route" }));
  assert.deepEqual(await ask("/jobs/a%2541"), [["job a%41"], [200]]);
  assert.deepEqual(await ask("/jobs/denied"), [[403], [403]]);
  assert.deepEqual(await ask("/jobs/other"), [["the later route"], [200]]);
  assert.deepEqual(await ask("/jobs/others"), [[404], [404]]);
});

Deno.test("whatever a guard or a handler throws, there is one reply and one event", async () => {
  for (const thrown of [new Error("a fault"), "not an Error"]) {
    const { router, ask } = startRouter();
    router.add("/guard", () => Promise.reject(thrown), () => ({ what: "never" }));
    router.add("/handler", () => ({}), () => Promise.reject(thrown));
    assert.deepEqual([await ask("/guard"), await ask("/handler")], [[[500], [500]], [[500], [500]]]);
  }
});
