// npm run bench [-- NAME [ARGUMENT…]]: the comparison with mutual TLS, or one named benchmark of this folder.
import { spawnSync } from 'node:child_process'
import { readdirSync } from 'node:fs'
import { fileURLToPath } from 'node:url'

const here = (name) => fileURLToPath(new URL(name, import.meta.url))
const names = readdirSync(here('.')).flatMap((file) => /^(?!run\.)(.+)\.mjs$/.exec(file)?.[1] ?? [])
const [name, ...parameters] = process.argv.slice(2)
if (name && !names.includes(name)) {
  console.error(`There is no benchmark ${name}. Choose from: ${names.join(', ')}.`)
  process.exit(2)
}

const standard = [
  [here('transport.mjs')],
  [here('auto.mjs')],
  [here('distance.mjs')],
  [here('startup.mjs')],
  [here('cli.mjs')],
  [here('../../dist/bin/xttps.js'), 'bench'],
]
for (const line of name ? [[here(`${name}.mjs`), ...parameters]] : standard) {
  if (spawnSync(process.execPath, line, { stdio: 'inherit' }).status !== 0) process.exitCode = 1
}
