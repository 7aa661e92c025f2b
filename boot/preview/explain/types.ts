import type { Arch, ClientKind } from "../../../infra/types/mod.ts";
import type { Decision } from "../../decide/decide.ts";
import type { ApiEvent } from "../../state/events/event.ts";
import type { Stage } from "../../state/stage.ts";

export interface Question {
  /** A MAC, or a host's name. */
  readonly machine: string;
  /** Unless set: what the service last heard from it, or else the UEFI client that its settings are meant for. */
  readonly client?: ClientKind;
  readonly arch?: Arch;
  readonly uuid?: string;
  readonly network?: string;
}

/** One DHCP reply. */
export interface Exchange {
  /** Who asks, and of whom. */
  readonly title: string;
  readonly client: ClientKind;
  readonly summary: string;
  readonly address?: string;
  readonly nextServer?: string;
  readonly file?: string;
  readonly options: readonly { readonly code: number; readonly name: string; readonly value: string }[];
}

/** A file that the machine fetches. */
export interface Fetch {
  readonly name: string;
  readonly what: string;
  readonly size?: number;
  /** For a file that is rendered. */
  readonly text?: string;
  /** Why it could not be served. */
  readonly problem?: string;
}

/** What a running service has seen of the machine's last boot. */
export interface Progress {
  readonly stage?: Stage;
  /** How far it got, and the likely cause if it got no further. */
  readonly finding: string;
  readonly events: readonly ApiEvent[];
}

export interface Explanation {
  /** 0 for a fleet that is not stored. */
  readonly revision: number;
  readonly name: string;
  readonly declared: boolean;
  readonly mac: string;
  readonly uuid?: string;
  readonly client: ClientKind;
  readonly arch?: Arch;
  readonly network?: string;
  readonly rules: readonly string[];
  /** Each setting, variable and option in force, as JSON, with where it was written and what it overrides. */
  readonly values: readonly {
    readonly path: string;
    readonly value: string;
    readonly source: string;
    readonly overrides: readonly string[];
  }[];
  /** `refused` is a boot that was decided on and cannot be served. */
  readonly outcome: Decision["outcome"] | "refused";
  readonly reason: string;
  readonly profile?: string;
  readonly exchanges: readonly Exchange[];
  readonly files: readonly Fetch[];
  readonly kernelLine?: string;
  /** What had to be assumed. */
  readonly notes: readonly string[];
  readonly progress?: Progress;
}
