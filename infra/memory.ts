/** Below this the garbage is small, and not worth a pause. */
const MANY_HOSTS = 20_000;

/**
 * Collects what work on a fleet of that size has left behind. Left alone, V8 lets its heap grow to four times what is
 * in use, and each change of a large fleet would add to the last one's garbage. Everything pauses meanwhile.
 */
export async function collectGarbageAfter(hosts: number): Promise<void> {
  if (hosts < MANY_HOSTS) return;
  const [{ setFlagsFromString }, { runInNewContext }] = await Promise.all([import("node:v8"), import("node:vm")]);
  // Machines that waited for the work's last slice come first.
  await new Promise((resolve) => setTimeout(resolve, 10));
  setFlagsFromString("--expose-gc");
  runInNewContext("globalThis.gc?.()");
}
