/** With fewer hosts there is too little garbage to be worth a pause. */
const MANY_HOSTS = 20_000;

/**
 * Forces a garbage collection after work on a large fleet. Otherwise V8 lets its heap grow to four times the live data,
 * and garbage would pile up with each change of the fleet. The whole service pauses during the collection.
 */
export async function collectGarbageAfter(hosts: number): Promise<void> {
  if (hosts < MANY_HOSTS) return;
  const [{ setFlagsFromString }, { runInNewContext }] = await Promise.all([import("node:v8"), import("node:vm")]);
  // First answer the requests that queued up during the last slice of the work.
  await new Promise((resolve) => setTimeout(resolve, 10));
  setFlagsFromString("--expose-gc");
  runInNewContext("globalThis.gc?.()");
}
