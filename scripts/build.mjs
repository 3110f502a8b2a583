// Builds dist/: schema validators, then the library with its declarations, its chunks for Node, the two commands and the examples.
// Nothing may reach standard output, because `npm pack --json` runs this script and shares it.
import { spawnSync } from 'node:child_process'
import { rmSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { bundleChunks } from './bundle/chunks.mjs'
import { bundleCommands } from './bundle/commands.mjs'

process.chdir(fileURLToPath(new URL('..', import.meta.url)))
const tsc = join(dirname(createRequire(import.meta.url).resolve('typescript/package.json')), 'bin', 'tsc')

rmSync('dist', { recursive: true, force: true })
await import('./generate-validators.mjs')
const { status } = spawnSync(process.execPath, [tsc], { stdio: ['ignore', process.stderr, process.stderr] })
await bundleChunks('dist/chunks')
await bundleCommands('dist/bin')
await import('../examples/build.mjs')
process.exitCode = status ?? 1
