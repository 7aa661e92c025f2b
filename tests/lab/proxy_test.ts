import { firmwareCases } from "./firmware_cases.ts";

firmwareCases("as a proxy beside dnsmasq", { subnet: "192.0.2.0/24", mode: "proxy" }, (lab) => lab.addDnsmasq());
