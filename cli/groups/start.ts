import * as completions from "../completions.ts";
import * as demo from "../demo.ts";
import * as doctor from "../doctor.ts";
import * as fetch from "../fetch.ts";
import * as init from "../init.ts";
import * as pki from "../pki.ts";
import type { CommandGroup } from "./group.ts";

export const group: CommandGroup = { title: "Get started", commands: [init, demo, doctor, pki, fetch, completions] };
