import type { CommandGroup } from "../mod.ts";
import * as check from "../check.ts";
import * as serve from "../serve.ts";
import * as importer from "../import.ts";

export const group: CommandGroup = { title: "Declare and serve", commands: [check, serve, importer] };
