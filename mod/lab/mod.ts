/** A private network with virtual machines on it, for `bootloom demo` and the tests. */
export * from "./cpio.ts";
export type { Certificate, Firmware, FirmwareOptions, SecureBoot } from "./firmware.ts";
export * from "./guest.ts";
export * from "./machine.ts";
export * from "./namespace.ts";
export * from "./program.ts";
export * from "./stalling_folder.ts";
export * from "./transcript.ts";
