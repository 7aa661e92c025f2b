import type { CommandGroup } from "../mod.ts";

export const group: CommandGroup = { title: "Operate", commands: [] };
