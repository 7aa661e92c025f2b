export { buildInitrd, GUEST_ARGS, GUEST_BOOTED } from "../../../mod/lab/mod.ts";
export * from "./lab.ts";
export * from "./media.ts";
export * from "./service.ts";
