// A request as text to paste elsewhere. The key is never part of it.

import { baseUrl, needsKey } from "./api.js";

// Linux limits one argument to 128 kB, so a longer body goes through the standard input.
const LONGEST_ARGUMENT = 30_000;

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(request) {
  const body = JSON.stringify(request);
  return [
    `curl -sS ${shellQuoted(`${baseUrl}/v1/optimize`)}`,
    "-H 'Content-Type: application/json'",
    ...(needsKey() ? ['-H "Authorization: Bearer ${RISMASK_API_KEY:?set it to your API key}"'] : []),
    body.length > LONGEST_ARGUMENT ? `--data-binary @- <<'END'\n${body}\nEND\n` : `--data-binary ${shellQuoted(body)}`,
  ].join(" \\\n  ");
}

function pythonLiteral(value) {
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (Array.isArray(value)) return `[${value.map(pythonLiteral).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}: ${pythonLiteral(item)}`).join(", ")}}`;
}

export const asPython = (request) => `from rismask_client import Client

request = ${pythonLiteral(JSON.parse(JSON.stringify(request)))}
with Client(${JSON.stringify(baseUrl)}) as ris:${needsKey() ? "  # It takes the key from RISMASK_API_KEY." : ""}
    answer = ris.optimize(**request)
print(answer.frame or answer.mask.hex, answer.objective.power_db)
`;
