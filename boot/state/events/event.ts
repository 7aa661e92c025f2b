/** How far a machine has got. */
export type Stage =
  | "refused"
  | "held"
  | "stopped"
  | "offered"
  | "leased"
  | "loader"
  | "script"
  | "kernel"
  | "installing"
  | "installed"
  | "local";

/** Whom an event is about. */
export interface Who {
  mac?: string;
  /** Set for a declared host. */
  host?: string;
  address?: string;
}

export interface EventFields extends Who {
  /** The part of the service that speaks, such as `dhcp`, `tftp`, `http`, `tls`, `install` or `fleet`. */
  readonly kind: string;
  /** What happened, in one word, such as `offer`, `ignored`, `sent` or `refused`. */
  readonly outcome?: string;
  /** `info` unless set. */
  readonly level?: "info" | "warn" | "error";
  /** One line for people, with the reason. */
  readonly message: string;
  readonly stage?: Stage;
  readonly profile?: string;
  readonly path?: string;
  readonly [detail: string]: string | number | boolean | undefined;
}

/** Secrets and tickets are masked. Other text is as the machine sent it, so escape it for wherever it is shown. */
export interface BootEvent extends EventFields {
  /** Rises by one with each event, from the start of the process. */
  readonly id: number;
  readonly time: string;
  readonly level: "info" | "warn" | "error";
}
