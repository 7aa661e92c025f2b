import * as check from "../check.ts";
import * as importer from "../import.ts";
import * as serve from "../serve.ts";
import type { CommandGroup } from "./group.ts";

export const group: CommandGroup = { title: "Declare and serve", commands: [check, serve, importer] };
