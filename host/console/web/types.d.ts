// The API's JSON, as the admin and console crates define it, and what the modules share.

type Child = Node | string | false | null | undefined;

/** What a page is given. It gives back its content. */
interface Visit {
  /** The user, bucket or plugin in the address. */
  name: string;
  query: URLSearchParams;
  /** Aborted when the page is left or drawn again. */
  signal: AbortSignal;
  /** Draws the page again, and says what has been done. */
  done(notice: string): Promise<void>;
}
type View = (visit: Visit) => Promise<Child[]>;

interface Me {
  id: string;
  name: string;
  system: boolean;
  reseller: boolean;
}
interface Page<T> {
  items: T[];
  next: string | null;
}

type SetOn = "own" | "owner" | "default" | "none";
interface Quota {
  source: SetOn;
  max_bytes: number | null;
  max_objects: number | null;
}
interface Limits {
  source: SetOn;
  per_minute: Record<string, number | null>;
}
interface Overhead {
  bytes: number;
  max_bytes: number | null;
}
interface Holdings {
  bytes: number;
  objects: number;
  quota: Quota;
}

interface UserSummary extends Me, Holdings {
  email: string | null;
  suspended: boolean;
  suspended_with_reseller: boolean;
  customer_of: string | null;
  with_customers?: { customers: number; bytes: number; objects: number; overhead: Overhead };
  buckets: number;
}
interface User extends UserSummary {
  created: string;
  closes: string | null;
  max_buckets: number | null;
  overhead: Overhead;
  limits: Limits;
  keys: Key[];
}
interface Key {
  access_key: string;
  secret_key?: string;
  protocol: string;
  holder: string;
  created: string;
}

interface Past {
  step_seconds: number;
  traffic: { time: number; requests: number; refused: number; bytes_in: number; bytes_out: number }[];
  storage: { time: number; bytes: number | null }[];
}

interface Bucket extends Holdings {
  name: string;
  owner: string;
  created: string;
  overhead: Overhead;
  versioning: string;
  limits: Limits;
  replication_site: string | null;
  replicates_to: string[];
}
interface Copies {
  destination: string;
  backlog: number;
  refused: number;
  lag_seconds: number | null;
  copying_existing: boolean;
  last_error: string | null;
}

interface Status {
  version: string;
  gateway: string;
  maintenance: boolean;
  users: number;
  buckets: number;
  replicated_buckets: number;
  objects: number;
  bytes: number;
  free_bytes: number;
  state: string;
  problems: { kind: string; message: string }[];
}
interface Sample {
  time: number;
  requests: number;
  client_errors: number;
  server_errors: number;
  throttled: number;
  bytes_in: number;
  bytes_out: number;
}

interface Route {
  path?: string;
  subresource?: string;
  action?: string;
  bucket?: boolean;
  object?: boolean;
  methods: string[];
  access: string;
}
interface PluginFile {
  name: string;
  version: string;
  description: string;
  digest: string;
  routes: Route[];
  capabilities: string[];
}
interface Review {
  carried_over: string[];
  widened: string[];
}
interface PluginStatus extends PluginFile {
  source: "built-in" | "installed" | "override" | "removed";
  as_system: boolean;
  limits: Record<string, string>;
  history: { time: string; by: string; action: string; version: string; digest: string }[];
  calls: number;
  failures: number;
  running: number;
  waiting: number;
  log_lines_dropped: number;
  settings?: Record<string, PluginSetting>;
  triggers: string[];
  /** Why its triggers are off. */
  idle: string | null;
  scope: Scope;
}
interface PluginSetting {
  type:
    | "text"
    | "integer"
    | "integers"
    | "boolean"
    | "size"
    | "url"
    | "choice"
    | "choices"
    | "list"
    | "addresses"
    | "emails"
    | "media-types"
    | "schedule";
  description: string;
  default?: string;
  secret?: true;
  required?: true;
  activates?: true;
  choices?: string[];
  min?: number;
  max?: number;
}
interface Scope {
  buckets: string[];
  customers: string[];
  on_failure: "refuse" | "allow";
}
interface Queue {
  waiting: number;
  retrying: number;
  dead: number;
  oldest: string | null;
}
interface DeadLetter {
  id: string;
  time: string;
  what: string;
  attempts: number;
  error: string;
}
interface LogLine {
  number: number;
  time: string;
  level: string;
  request_id: string;
  message: string;
}

interface AuditEntry {
  id: number;
  time: string;
  user: string | null;
  access_key: string | null;
  request_id: string | null;
  plugin: { name: string; version: string } | null;
  changes: string[];
}
