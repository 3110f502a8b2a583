// The manual's samples, against the packed package. Each section of a guide starts from the tutorial's files, or from
// nothing if a block is marked `fresh`. Blocks marked `not-run` need what a test lacks, and are only checked.
import { execFile, execFileSync } from 'node:child_process'
import { chmodSync, cpSync, mkdirSync, mkdtempSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs'
import { delimiter, dirname, join, resolve } from 'node:path'
import { promisify } from 'node:util'
import { Ajv2020 } from 'ajv/dist/2020.js'
import { transformSync } from 'esbuild'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import manifest from '../../../package.json' with { type: 'json' }
import { follow } from '../../../scripts/run-snippets.mjs'
import { MANUAL, read, SAMPLES } from '../../docs/pages.ts'
import { scratchDirectory } from '../../support/process.ts'
import { available } from '../../support/services.ts'
import { installWithLinks, pack } from '../package/install.ts'

const SLOW = { timeout: 180_000 }
const WHOLE_PAGES = ['README.md', 'docs/tutorial.md', 'docs/guides/adoption.md', 'examples/README.md']
const TUTORIAL = `xssl init --name Acme --url http://127.0.0.1:8700
xssl issue api --dns localhost --ip 127.0.0.1
xssl issue alice --role admin
xssl issue bob
xssl init --name Partner --ca partner-ca
mkdir site photos
for file in site/index.html photos/harbour.jpg notes.txt password.txt; do echo "some text" > $file; done`
const CALLS_A_SERVER = /(client|relays|commands|deployment)\.md/
/** Samples name these, and send them nothing. */
const NEVER_DIALLED = ['api.test', 'token.actions.githubusercontent.com']

const { dir: project, remove } = scratchDirectory('manual')
const bin = join(project, 'node_modules/.bin')
const variables = { PATH: bin + delimiter + process.env.PATH, COOKIE_SECRET: 'x'.repeat(32) }
const shell = (code) => ({ language: 'sh', code: `${code}\n` })

beforeAll(async () => {
  await installWithLinks(await pack(project), project)
  for (const name of ['fastify', '@types/ws', '@hono/otel', '@opentelemetry/api', '@redis/client']) {
    mkdirSync(dirname(join(project, 'node_modules', name)), { recursive: true })
    symlinkSync(resolve('node_modules', name), join(project, 'node_modules', name))
  }
  mkdirSync(bin)
  for (const [name, path] of Object.entries(manifest.bin)) {
    symlinkSync(join('../xttps', path), join(bin, name))
    chmodSync(join(bin, name), 0o755)
  }
  writeFileSync(join(project, 'package.json'), '{ "type": "module" }')
  for (const file of ['given.mjs', 'given.d.ts', 'api.mjs'])
    cpSync(join(import.meta.dirname, file), join(project, file))
  mkdirSync(join(project, 'tutorial'))
  await follow([shell(TUTORIAL)], join(project, 'tutorial'), variables)
})
afterAll(remove)

/** A page shows each import once, so a sample gets those from before it that it uses and does not have. */
function withImports(sample) {
  const importsOf = ({ code }) =>
    [...code.matchAll(/^import \{ (.*) \} (from '.*')/gm)].flatMap(([, names, from]) =>
      names.split(', ').map((name) => [name.replace('type ', ''), `import { ${name} } ${from}\n`]),
    )
  const earlier = SAMPLES.slice(0, SAMPLES.indexOf(sample)).filter(({ page }) => page === sample.page && !sample.file)
  const own = new Map(importsOf(sample))
  const needed = [...new Map(earlier.flatMap(importsOf))].filter(
    ([name]) => !own.has(name) && RegExp(`\\b${name}\\b`).test(sample.code),
  )
  return `${needed.map(([, line]) => line).join('')}${sample.code}export {}\n`
}

function onLoopback(sample) {
  const code = sample.code
    .replace(/\b(http|ws)s:\/\/\w+\.example\.test/g, '$1://localhost:8787')
    .replace(/(?<=http:\/\/)[\w-]+\.example\.test|0\.0\.0\.0/g, '127.0.0.1')
  const hosts = code.match(/(?<=:\/\/)\w[\w.-]*/g) ?? []
  expect(hosts.filter((host) => !['localhost', '127.0.0.1', ...NEVER_DIALLED].includes(host))).toEqual([])
  return { ...sample, code }
}

function asSteps(sample) {
  if (sample.language !== 'ts') return [sample]
  const { code } = transformSync(`${withImports(sample)}process.exit()`, { loader: 'ts' })
  const given = sample.mark === 'fresh' ? '' : '--import ../given.mjs'
  return [{ file: 'sample.mjs', code }, shell(`node ${given} sample.mjs`)]
}

describe.skipIf(!['curl', 'openssl', 'python3'].every(available))('samples run', SLOW, () => {
  test.each(WHOLE_PAGES)('%s, as it stands', async (page) => {
    const cwd = mkdtempSync(join(project, 'page-'))
    symlinkSync('../node_modules/xttps/dist', join(cwd, 'dist'))
    const samples = SAMPLES.filter((sample) => sample.page === page)
    await follow(samples, cwd, { PATH: process.env.PATH })
  })

  const runnable = SAMPLES.filter(
    ({ page, language, mark }) => !WHOLE_PAGES.includes(page) && /^(sh|ts|jsonc)$/.test(language) && mark !== 'not-run',
  )
  const titleOf = ({ page, section }) => `${page} ${section}`
  test.for([...new Set(runnable.map(titleOf))].map((title) => [title]))('%s', async ([title]) => {
    const samples = runnable.filter((sample) => titleOf(sample) === title)
    const cwd = mkdtempSync(join(project, 'section-'))
    const steps = samples.flatMap(asSteps).map(onLoopback)
    if (!samples.some(({ mark }) => mark === 'fresh')) {
      cpSync(join(project, 'tutorial'), cwd, { recursive: true })
      steps.unshift(shell('xssl serve &'), ...(CALLS_A_SERVER.test(title) ? [shell('node ../api.mjs &')] : []))
    }
    const typed = samples.some(({ code }) => code.includes('--protect')) && { XSSL_PASSWORD: 'a password' }
    await follow(steps, cwd, { ...variables, ...typed })
  })
})

test('every program type-checks', async () => {
  const files = SAMPLES.filter(({ language }) => ['js', 'ts'].includes(language)).map((sample, index) => {
    const name = `${`${sample.page}${sample.section}`.replace(/\W+/g, '-')}-${index}.${sample.language}`
    writeFileSync(join(project, name), withImports(sample))
    return name
  })
  const compilerOptions = { ...JSON.parse(read('tsconfig.json')).compilerOptions, checkJs: true, declaration: false }
  writeFileSync(join(project, 'tsconfig.json'), JSON.stringify({ compilerOptions, files: [...files, 'given.d.ts'] }))
  const result = await promisify(execFile)('npx', ['tsc', '--noEmit', '-p', project]).catch((error) => error)
  expect(result.stdout + result.stderr).toBe('')
})

test('every JSON sample fits the schema that it names', () => {
  const ajv = new Ajv2020({ strict: false })
  for (const name of readdirSync('xssl/schemas').filter((each) => each.endsWith('.json')))
    ajv.addSchema(JSON.parse(read(`xssl/schemas/${name}`)), name)
  for (const { mark, code } of SAMPLES.filter(({ language }) => language === 'json'))
    expect(ajv.validate(mark, JSON.parse(code)), `${mark}: ${ajv.errorsText()}`).toBe(true)
})

test('commands that are not run, or stand in a sentence, exist with their flags', SLOW, () => {
  const helps = new Map()
  function helpOf(words) {
    const name = words.join(' ')
    if (!helps.has(name)) helps.set(name, String(execFileSync(join(bin, words[0]), [...words.slice(1), '--help'])))
    return helps.get(name)
  }
  const blocks = SAMPLES.filter(({ language, mark }) => language === 'sh' && mark === 'not-run').map(({ code }) => code)
  for (const input of blocks) execFileSync('bash', ['-n'], { input })
  const spans = MANUAL.flatMap((page) => read(page).match(/(?<=`)(xssl|xttps|npm) [^`\n]+(?=`)/g) ?? [])
  const text = [...blocks, ...spans].join('\n').replaceAll('\\\n', '')

  for (const [, script] of text.matchAll(/\bnpm run (\S+)/g)) expect(manifest.scripts).toHaveProperty([script])
  for (const [, line] of text.matchAll(/(?:^|\| )((?:xssl|xttps) [^|#\n]*)/gm)) {
    const words = line.trim().split(/\s+/)
    const command = words.splice(0, 1)
    while (/^Usage: .*\[command\]/.test(helpOf(command)) && /^[a-z]/.test(words[0] ?? '')) {
      expect(helpOf(command), line).toMatch(RegExp(`^  ${words[0]} `, 'm'))
      command.push(words.shift())
    }
    for (const flag of words.filter((word) => /^-./.test(word)))
      expect(helpOf(command), line).toMatch(RegExp(`^  (-\\w, )?${flag}[ ,]`, 'm'))
  }
})
