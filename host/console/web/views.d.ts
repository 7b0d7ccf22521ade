// The commands and pages that plugins declare, as `views` in the plugin runtime defines them.

interface Views {
  plugin: string;
  commands: Command[];
  pages: DeclaredPage[];
}
/** What was typed, by the name of its input. */
type Values = Record<string, string>;

interface Command {
  words: string;
  help: string;
  for: "operators" | "customers";
  arguments: Input[];
  options: Input[];
  request: string;
  confirm?: string;
  done?: string;
  output?: { fields: DeclaredColumn[]; table?: DeclaredTable };
}
interface Input {
  name: string;
  type: "text" | "integer" | "boolean" | "size" | "choice" | "file";
  help?: string;
  required?: boolean;
  default?: string;
  choices?: string[];
  min?: number;
  max?: number;
}
interface DeclaredTable {
  rows: string;
  columns: DeclaredColumn[];
  next?: string;
  empty?: string;
}
interface DeclaredColumn {
  title: string;
  field: string;
  format: "text" | "count" | "size" | "cents" | "time";
}

interface DeclaredPage {
  name: string;
  title: string;
  help?: string;
  for: "operators" | "customers";
  blocks: Block[];
}
interface Block {
  title: string;
  show?: string;
  form?: string;
  with: Values;
  chart?: DeclaredChart;
  actions: Action[];
  row_actions: Action[];
}
interface DeclaredChart {
  kind: "bars" | "lines";
  label: string;
  series: string[];
}
interface Action {
  label: string;
  run: string;
  with: Values;
}
