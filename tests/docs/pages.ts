import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { samplesOf } from '../../scripts/run-snippets.mjs'

export const read = (file: string) => readFileSync(file, 'utf8')

export const under = (folder: string, suffix: string) =>
  readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => name.endsWith(suffix))
    .map((name) => join(folder, name))

export const MANUAL = ['README.md', ...under('docs', '.md')]
export const SAMPLES = [...MANUAL, 'examples/README.md'].flatMap((page) => samplesOf(page))
