import { execFile } from 'node:child_process'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { ERROR_CODES } from 'xttps'
import { CONTEXTS } from 'xttps/contexts'

const read = (file) => readFileSync(file, 'utf8')
const under = (folder, suffix) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith(suffix))
    .map((name) => join(folder, name))
const pages = ['README.md', ...under('docs', '.md'), ...under('examples', '.md')]
const source = ['crypto-core', 'xssl', 'xttps']
  .flatMap((folder) => under(folder, '.ts'))
  .map(read)
  .join('\n')

test('every error code is raised somewhere, and has its remedy in the manual', () => {
  const listed = [...read('docs/reference/errors.md').matchAll(/^\| `([A-Z_]+)` \| .+ \| .+ \|$/gm)].map(
    ([, code]) => code,
  )
  expect(listed).toEqual(Object.keys(ERROR_CODES))
  expect(listed.filter((code) => !source.includes(`'${code}'`))).toEqual([])
})

test("every context but the applications' own is used by the source", () => {
  expect(Object.keys(CONTEXTS).filter((name) => name !== 'APP:message' && !source.includes(`'${name}'`))).toEqual([])
})

test('every link between pages leads to a file', () => {
  const broken = pages.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:|#)([^)#]+)[^)]*\)/g)]
      .map(([, target]) => join(dirname(page), target))
      .filter((target) => !existsSync(target)),
  )
  expect(broken).toEqual([])
})

test('the README leads to every page of the manual', () => {
  expect(under('docs', '.md').filter((page) => !read('README.md').includes(`(${page})`))).toEqual([])
})

test('the demo ends with the revoked client refused, and its proxy reads no protected path', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/demo/demo.mjs'])
  expect(stdout).toContain('GET /hello -> {"hello":"alice"}')
  expect(stdout).toContain('her stream ends with CERT_REVOKED')
  expect(stdout).toContain('GET /hello is refused with CERT_REVOKED')
  expect(stdout.match(/proxy sees: (?!POST \/\.well-known\/xttps,).*/g)).toEqual(['proxy sees: GET /hello'])
})
