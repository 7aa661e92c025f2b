// The fleet as its author sees it. These files import nothing else, so that `init` can copy them for an editor.
export type * from "./fleet.ts";
export type * from "./host.ts";
export type * from "./installers.ts";
export type * from "./network.ts";
export type * from "./profile.ts";
export type * from "./values.ts";
export type * from "./windows.ts";
