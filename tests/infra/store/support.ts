import { createHash } from "node:crypto";
import { Database, Revisions, State, TABLES } from "../../../infra/store/mod.ts";
import { tempDir } from "../../support/temp.ts";

export async function openStore(dir, url) {
  const database = await Database.open(dir, url);
  return {
    database,
    state: new State(database),
    revisions: new Revisions(database),
    [Symbol.asyncDispose]: () => database.close(),
  };
}

/** The hash and time of each file directly in a folder. */
export function fingerprint(dir) {
  return [...Deno.readDirSync(dir)].filter(({ isFile }) => isFile).map(({ name }) => [
    name,
    createHash("sha256").update(Deno.readFileSync(`${dir}/${name}`)).digest("hex"),
    Deno.statSync(`${dir}/${name}`).mtime.getTime(),
  ]).sort();
}

const DENOKV_MAX_CHECKS = 10;

/**
 * A shared store in memory, with denokv's limit on checks. Each node has a connection of its own, which counts its
 * `failed` commits and the `listed` prefixes, and awaits `beforeCommit` and `beforeList` if they are set.
 */
export async function sharedStore() {
  const stack = new AsyncDisposableStack();
  const open = Deno.openKv;
  const store = { kv: stack.use(await open(":memory:")), [Symbol.asyncDispose]: () => stack.disposeAsync() };
  store.replace = async () => store.kv = stack.use(await open(":memory:"));
  const nodes = new Map();
  const connect = (node) => ({
    get: (key) => store.kv.get(key),
    getMany: (keys) => store.kv.getMany(keys),
    set: (...args) => store.kv.set(...args),
    list(range, options) {
      const prefix = (range.prefix ?? range.start)[0];
      const list = store.kv.list(range, options);
      const next = list.next.bind(list);
      let ready;
      node.listed.push(prefix);
      return Object.assign(list, { next: () => (ready ??= Promise.try(() => node.beforeList?.(prefix))).then(next) });
    },
    atomic() {
      const atomic = store.kv.atomic();
      const [check, commit] = [atomic.check.bind(atomic), atomic.commit.bind(atomic)];
      let checks = 0;
      return Object.assign(atomic, {
        check: (...more) => (checks += more.length, check(...more)),
        async commit() {
          if (checks > DENOKV_MAX_CHECKS) throw new Error("too many checks");
          await node.beforeCommit?.();
          const result = await commit();
          if (!result.ok) node.failed++;
          await node.afterCommit?.();
          return result;
        },
      });
    },
    close() {},
  });
  const original = Object.getOwnPropertyDescriptor(Deno, "openKv");
  const openKv = (url) => nodes.has(url) ? Promise.resolve(connect(nodes.get(url))) : open(url);
  Object.defineProperty(Deno, "openKv", { value: openKv });
  stack.defer(() => Object.defineProperty(Deno, "openKv", original));
  if (!Deno.env.get("DENO_KV_ACCESS_TOKEN")) Deno.env.set("DENO_KV_ACCESS_TOKEN", "a token for tests");
  store.connection = () => {
    const node = { url: `http://127.0.0.1:1/${nodes.size}`, failed: 0, listed: [] };
    nodes.set(node.url, node);
    return node;
  };
  store.addNode = async (makeState = (database) => new State(database)) => {
    const node = store.connection();
    node.database = stack.adopt(await Database.open(stack.use(tempDir()).path, node.url), (one) => one.close());
    node.state = makeState(node.database);
    await node.state.sync();
    node.listed.length = 0;
    return node;
  };
  return store;
}

/** Adds one to a counter that is kept under each of `keys`, and gives the new count. */
export function increment({ state }, keys, table = "install") {
  return state.transact((records) => {
    const count = Math.max(...keys.map((key) => records.get(table, key)?.count ?? 0)) + 1;
    for (const key of keys) records.set(table, key, { count });
    return count;
  });
}

export function recordsOf({ state }) {
  return Object.fromEntries(TABLES.map((table) => [table, Object.fromEntries(state.all(table))]));
}
