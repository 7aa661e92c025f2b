import type { FleetIndex } from "../../infra/fleet_index.ts";
import type { Secret } from "../../infra/types/mod.ts";
import type { Tickets } from "../decide/ticket.ts";
import { BootFiles, type FileOptions } from "../media/boot_files.ts";
import { Templates } from "./templates.ts";

/** What rendering needs. The service has one set; `check`, `plan` and `explain` have one that needs no state. */
export class Tools {
  readonly templates: Templates = new Templates();
  readonly #files = new WeakMap<FleetIndex, BootFiles>();

  constructor(
    readonly tickets: Tickets,
    readonly readSecret: (secret: Secret, base: string) => string | Promise<string>,
    readonly fileOptions: FileOptions,
  ) {}

  filesOf(index: FleetIndex): BootFiles {
    let files = this.#files.get(index);
    if (!files) this.#files.set(index, files = new BootFiles(index, this.fileOptions));
    return files;
  }
}
