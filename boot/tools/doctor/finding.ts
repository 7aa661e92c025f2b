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
  /** A fault stops the service from running or machines from booting. A warning might. */
  readonly status: "ok" | "warning" | "fault";
  /** One line, which says what to do about a problem. */
  readonly message: string;
}

/** Builds the findings of one topic. */
export function about(topic: Topic): (status: Finding["status"], message: string) => Finding {
  return (status, message) => ({ topic, status, message });
}
