// A request as text to paste elsewhere. The key is never part of it.

import { apiKey, baseUrl } from "./api.js";

const shellQuoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export const asCurl = (request) =>
  [
    `curl -sS ${shellQuoted(`${baseUrl}/v1/optimize`)}`,
    "-H 'Content-Type: application/json'",
    ...(apiKey() ? ['-H "Authorization: Bearer $RISMASK_API_KEY"'] : []),
    `--data-binary ${shellQuoted(JSON.stringify(request))}`,
  ].join(" \\\n  ");

function pythonLiteral(value) {
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (Array.isArray(value)) return `[${value.map(pythonLiteral).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value).map(([key, item]) => `${JSON.stringify(key)}: ${pythonLiteral(item)}`).join(", ")}}`;
}

export const asPython = (request) => `from rismask_client import Client

request = ${pythonLiteral(JSON.parse(JSON.stringify(request)))}
with Client(${JSON.stringify(baseUrl)}) as ris:
    answer = ris.optimize(**request)
print(answer.frame or answer.mask.hex, answer.objective.power_db)
`;
