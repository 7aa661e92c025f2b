import process from "node:process";
import { JobThread } from "../../../mod/threads/job_thread.ts";

export const thread = new JobThread({
  url: import.meta.url,
  name: "test-jobs",
  errors: [RangeError],
  jobs: {
    block: (flag) => Atomics.wait(flag, 0, 0, 30_000),
    fail(isKnown) {
      throw new (isKnown ? RangeError : TypeError)("too far");
    },
    end: () => process.exit(3),
  },
});
