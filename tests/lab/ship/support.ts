import { run } from "../../../mod/lab/mod.ts";
import { TOP } from "../support/service.ts";

export { TOP };

/** Runs `bootloom ARGS` from the checkout, whatever its exit code. */
export function bootloom(args, options = {}) {
  return run([`${TOP}/scripts/run`, ...args], { check: false, ...options });
}
