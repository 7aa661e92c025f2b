import { Database } from "../../infra/store/mod.ts";

/**
 * `await using store = await memoryStore()`: a shared store in memory. `store.connect(dir)` gives a node's `Database`.
 * `store.counts` has the entries read and the commits made, and while `store.isDown` every read fails.
 */
export async function memoryStore() {
  const kv = await Deno.openKv(":memory:");
  const databases = [];
  const store = {
    kv,
    counts: { entries: 0, chunks: 0, commits: 0 },
    isDown: false,
    async connect(dir) {
      databases.push(await Database.open(dir, "http://127.0.0.1:1"));
      return databases.at(-1);
    },
    async keys(prefix) {
      return (await Array.fromAsync(kv.list({ prefix: [prefix] }))).map(({ key }) => key);
    },
    async [Symbol.asyncDispose]() {
      await Promise.allSettled(databases.map((database) => database.close()));
      Object.defineProperty(Deno, "openKv", original);
      kv.close();
    },
  };
  const count = (entry) => {
    if (store.isDown) throw new Error("no answer");
    store.counts.entries++;
    if (entry.key[0] === "chunk") store.counts.chunks++;
    return entry;
  };
  const connection = {
    get: (key) => kv.get(key).then(count),
    getMany: (keys) => kv.getMany(keys).then((entries) => entries.map(count)),
    set: (...args) => kv.set(...args),
    list(...args) {
      const list = kv.list(...args);
      const next = list.next.bind(list);
      return Object.assign(list, { next: () => next().then((step) => (step.done || count(step.value), step)) });
    },
    atomic: () => (store.counts.commits++, kv.atomic()),
    close() {},
  };
  const original = Object.getOwnPropertyDescriptor(Deno, "openKv");
  Object.defineProperty(Deno, "openKv", { value: () => Promise.resolve(connection) });
  if (!Deno.env.get("DENO_KV_ACCESS_TOKEN")) Deno.env.set("DENO_KV_ACCESS_TOKEN", "a token for tests");
  return store;
}
