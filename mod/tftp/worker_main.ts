/** The worker's entry point. Bundled alone, it is the text from which a single-file build starts the worker. */
import { runTftpWorker } from "./worker.ts";

runTftpWorker();
