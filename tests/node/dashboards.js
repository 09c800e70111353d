// Type-checks each dashboard named on the command line against Grafana's own schema, and prints what is wrong.
import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import ts from "typescript";

// JSON holds an enum's value, where the schema names the enum.
const prelude = `
import type { Dashboard } from "@grafana/schema";
type Json<T> = T extends string ? \`\${T}\` : T extends number ? number : T extends object ? { [K in keyof T]: Json<T[K]> } : T;
`;
const text = prelude + process.argv.slice(2).map((path, index) => `export const d${index}: Json<Dashboard> = ${readFileSync(path)};`).join("\n");
const name = fileURLToPath(new URL("dashboards.ts", import.meta.url));
const options = { strict: true, noEmit: true, skipLibCheck: true, types: [], module: ts.ModuleKind.ESNext, moduleResolution: ts.ModuleResolutionKind.Bundler };
const host = ts.createCompilerHost(options);
const read = host.readFile;
host.readFile = (path) => (path === name ? text : read(path));

const problems = ts.getPreEmitDiagnostics(ts.createProgram([name], options, host));
problems.forEach((problem) => console.log(ts.flattenDiagnosticMessageText(problem.messageText, "\n")));
process.exitCode = problems.length ? 1 : 0;
