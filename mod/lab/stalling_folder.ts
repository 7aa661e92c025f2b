import { fileURLToPath } from "node:url";
import { Program } from "./program.ts";

const SERVER = fileURLToPath(new URL("fuse_server.ts", import.meta.url));

// Mounts the folder and serves it until its standard input closes, which it does however we end.
const KEEPER = `
  trap '' INT TERM HUP PIPE
  folder=$1; shift
  exec 3<>/dev/fuse
  mount -i -t fuse -o ro,fd=3,rootmode=40000,user_id=0,group_id=0 bootloom-lab "$folder" || exit
  "$@" &
  read -r _
  kill -KILL $!
  exec 3<&-
  umount -l "$folder"
`;

/** A read-only view of a folder that can stop answering, as NFS does when its server is away. Needs root and FUSE. */
export class StallingFolder implements AsyncDisposable {
  private constructor(readonly path: string, readonly program: Program) {}

  /** Shows `source` at `path`. Programs in a namespace see it only if they start after this. */
  static async mount(source: string, path: string): Promise<StallingFolder> {
    await Deno.mkdir(path);
    const server = [Deno.execPath(), "run", "--quiet", "--no-config", "-A", SERVER, source, `${path}.stall`];
    const program = new Program(["setsid", "sh", "-c", KEEPER, "keeper", path, ...server], { name: "the FUSE server" });
    await program.waitFor(/^ready$/m);
    return new StallingFolder(path, program);
  }

  /** Every call so far, oldest first, with the ID of the thread that made it. */
  get calls(): { thread: number; call: string }[] {
    const lines = this.program.stdout.raw.matchAll(/^(\d+) (.*)$/gm);
    return [...lines].map(([, thread, call]) => ({ thread: Number(thread), call }));
  }

  /** No call is answered until {@link resume}. */
  stall(): Promise<void> {
    return Deno.writeTextFile(`${this.path}.stall`, "");
  }

  resume(): Promise<void> {
    return Deno.remove(`${this.path}.stall`);
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.program.closeInput();
    await this.program.exited;
  }
}
