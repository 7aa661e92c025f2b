import { firmwareCases } from "./firmware_cases.ts";

firmwareCases("as the DHCP server", { subnet: "192.0.2.0/24", pool: ["192.0.2.100", "192.0.2.200"] });
