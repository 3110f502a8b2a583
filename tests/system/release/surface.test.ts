// Every export, type, command and flag of a release is still there. `npm run api` can rewrite the report, but not these.
import { execFile } from 'node:child_process'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { describe, expect, test } from 'vitest'
import { type Build, buildRelease, hasHistory, RELEASES, today } from './builds.ts'

const node = async (...args: string[]) => (await promisify(execFile)(process.execPath, args)).stdout

async function values(build: Build) {
  return (await node(build.peer('exports'))).split('\n')
}

/** The report names types too, which leave no trace at run time. */
async function reportedNames({ root }: Build) {
  const report = ['docs/reference', 'docs'].map((folder) => join(root, folder, 'api-report.txt')).find(existsSync)
  return [...readFileSync(report, 'utf8').matchAll(/^== (xttps.*)\n((?: {2}.*\n)+)/gm)].flatMap(([, entry, names]) =>
    names.match(/\S+/g).map((name) => `${entry} ${name}`),
  )
}

async function commandsAndFlags(build: Build) {
  async function under(program: 'xssl' | 'xttps', ...words: string[]): Promise<string[]> {
    const help = await node(build.command(program), ...words, '--help')
    const command = [program, ...words].join(' ')
    const flags = [...help.matchAll(/^ {2}(-[^\s,]+)(?:, (-\S+))?/gm)].flatMap((match) =>
      match.slice(1).filter(Boolean),
    )
    const found = [command, ...flags.map((flag) => `${command} ${flag}`)]
    const lists = help.split('\n\n').filter((part) => /^(?!Arguments|Example).*:\n {2}[a-z]/.test(part))
    for (const [, word] of lists.join('\n').matchAll(/^ {2}(?!help\b)([a-z][\w-]*)/gm)) {
      found.push(...(await under(program, ...words, word)))
    }
    return found
  }
  return (await Promise.all([under('xssl'), under('xttps')])).flat()
}

describe.skipIf(!hasHistory()).each([
  ['values', values, './xssl Verifier: function'],
  ['types', reportedNames, 'xttps ClientOptions'],
  ['commands and flags', commandsAndFlags, 'xssl crl export --out'],
])('the %s', (_, list, sample) => {
  let current: Promise<string[]>
  test.each(RELEASES)('of commit %s are all there', { timeout: 180_000 }, async (commit) => {
    current ??= list(today)
    const [released, kept] = [await list(await buildRelease(commit)), new Set(await current)]
    expect(released).toContain(sample)
    expect(released.filter((name) => !kept.has(name))).toEqual([])
  })
})
