import { cString } from "../../mod/socket/libc.ts";

const SYMBOLS = {
  prctl: { parameters: ["i32", "usize", "usize", "usize", "usize"], result: "i32" },
  setpgid: { parameters: ["i32", "i32"], result: "i32" },
  getpriority: { parameters: ["i32", "u32"], result: "i32" },
  setpriority: { parameters: ["i32", "u32", "i32"], result: "i32" },
  open: { parameters: ["buffer", "i32"], result: "i32" },
  write: { parameters: ["i32", "buffer", "usize"], result: "isize" },
  close: { parameters: ["i32"], result: "i32" },
} as const;
const [PR_SET_PDEATHSIG, PR_SET_DUMPABLE] = [1, 4];
const [PRIO_PROCESS, PRIO_PGRP] = [0, 1];
const O_WRONLY = 1;
const SIGKILL = 9n;
/** A quarter of a contended core. With much less, a busy service would make sound fleets miss their time limit. */
const NICER_BY = 5;

/**
 * Makes this process give way to its parent: it gets less CPU, is the first to be killed when memory runs out, leaves
 * no core file, and dies with the parent. The limits on time and memory do not depend on it, so failures are ignored.
 */
export function confine(): void {
  if (Deno.build.os !== "linux") return;
  const { symbols: libc } = Deno.dlopen("libc.so.6", SYMBOLS);
  libc.prctl(PR_SET_PDEATHSIG, SIGKILL, 0n, 0n, 0n);
  // Linux gives each thread a priority of its own. Setting that of a process group reaches them all.
  if (libc.setpgid(0, 0) === 0) libc.setpriority(PRIO_PGRP, 0, libc.getpriority(PRIO_PROCESS, 0) + NICER_BY);
  // Deno opens files under /proc only with all permissions, which the compiled binary lacks.
  const score = libc.open(cString("/proc/self/oom_score_adj"), O_WRONLY);
  libc.write(score, cString("1000"), 4n);
  libc.close(score);
  // This comes last, because it makes root the owner of that file.
  libc.prctl(PR_SET_DUMPABLE, 0n, 0n, 0n, 0n);
}
