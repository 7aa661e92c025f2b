export type Topic =
  | "fleet"
  | "interface"
  | "privileges"
  | "port"
  | "state"
  | "loaders"
  | "tls"
  | "certificates"
  | "dhcp";

export interface Finding {
  readonly topic: Topic;
  /** A fault stops the service or its machines. A warning may. */
  readonly status: "ok" | "warning" | "fault";
  /** One line, with what to do. */
  readonly message: string;
}

/** Builds the findings of one topic. */
export function about(topic: Topic): (status: Finding["status"], message: string) => Finding {
  return (status, message) => ({ topic, status, message });
}
