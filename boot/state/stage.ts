/** How far a machine has got. */
export const STAGES = [
  "refused",
  "held",
  "stopped",
  "offered",
  "leased",
  "loader",
  "script",
  "kernel",
  "installing",
  "installed",
  "local",
] as const;

export type Stage = typeof STAGES[number];

interface Transition {
  readonly to: Stage;
  /** The stages at which it applies, where `undefined` is a machine with no stage yet. Without it, all of them. */
  readonly from?: readonly (Stage | undefined)[];
}

/** A running system's DHCP says nothing about its boot, so it must not overwrite a stage that the boot reached. */
const BEFORE_BOOT = [undefined, "offered"] as const;

/** Everything that changes a machine's stage. */
const TRANSITIONS = {
  "boot-refused": { to: "refused" },
  "held-for-approval": { to: "held" },
  "install-stopped": { to: "stopped" },
  "boot-offered": { to: "offered" },
  "boot-leased": { to: "leased" },
  "system-offered": { to: "offered", from: BEFORE_BOOT },
  "system-leased": { to: "leased", from: BEFORE_BOOT },
  "loader-sent": { to: "loader" },
  "script-sent": { to: "script" },
  "kernel-sent": { to: "kernel" },
  "sent-to-disk": { to: "local" },
  "install-started": { to: "installing" },
  "install-reported": { to: "installed" },
} as const satisfies Record<string, Transition>;

/** Something that has happened to a machine, and that may change its stage. */
export type Milestone = keyof typeof TRANSITIONS;

/** The stage that a milestone leads to, or undefined if it does not apply at the machine's present stage. */
export function stageAfter(stage: Stage | undefined, milestone: Milestone): Stage | undefined {
  const { to, from }: Transition = TRANSITIONS[milestone];
  return !from || from.includes(stage) ? to : undefined;
}
