import { execFile } from 'node:child_process'
import { existsSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { expect, test } from 'vitest'
import { ERROR_CODES } from 'xttps'
import { CONTEXTS } from 'xttps/contexts'
import { MANUAL, read, SAMPLES, under } from './pages.ts'

const source = ['crypto-core', 'xssl', 'xttps']
  .flatMap((folder) => under(folder, '.ts'))
  .map(read)
  .join('\n')
const proseOf = (page) => read(page).replace(/^```[\s\S]*?^```/gm, '')

test('every error code is raised somewhere, and has its remedy in the manual', () => {
  const rows = read('docs/reference/errors.md').matchAll(/^\| `([A-Z_]+)` \| .+ \| .+ \|$/gm)
  const listed = [...rows].map(([, code]) => code)
  expect(listed).toEqual(Object.keys(ERROR_CODES))
  expect(listed.filter((code) => !source.includes(`'${code}'`))).toEqual([])
})

test("every context but the applications' own is used by the source", () => {
  expect(Object.keys(CONTEXTS).filter((name) => name !== 'APP:message' && !source.includes(`'${name}'`))).toEqual([])
})

test('every link leads to a file, and to a heading there', () => {
  const anchorOf = (title) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-')
  const anchorsOf = (page) => [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) => anchorOf(title))
  const others = ['CONTRIBUTING.md', 'SECURITY.md', 'tests/evidence/vectors/README.md', ...under('examples', '.md')]
  const broken = [...MANUAL, ...others].flatMap((page) =>
    [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
      .filter(([, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page
        return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor))
      })
      .map(([link]) => `${page}: ${link}`),
  )
  expect(broken).toEqual([])
})

test('every alert names its runbook, and every runbook for an alert has its alert', () => {
  const alerts = read('examples/deploy/prometheus/alerts.yaml').split('- alert: ').slice(1)
  const names = alerts.map((alert) => alert.split('\n')[0])
  const section = read('docs/guides/runbooks.md').split('\n## Alerts\n')[1]
  expect(section.match(/(?<=^### ).*/gm)).toEqual(names)
  expect(alerts.map((alert) => /runbook: "(.*)"/.exec(alert)?.[1])).toEqual(
    names.map((name) => `docs/guides/runbooks.md#${name.toLowerCase()}`),
  )
})

test('every page that the source names exists', () => {
  expect(source.match(/\bdocs\/[\w/-]+\.md/g)?.filter((page) => !existsSync(page)) ?? []).toEqual([])
})

test('the README leads to every page of the manual', () => {
  expect(under('docs', '.md').filter((page) => !read('README.md').includes(`(${page})`))).toEqual([])
})

test('every fenced block is of a kind that tests/system/ runs or checks', () => {
  const isRun = ({ language, mark }) => ['sh', 'ts'].includes(language) && mark !== 'not-run'
  function isChecked(sample, index) {
    const { page, language, mark, code, file } = sample
    const isLater = (other) => other.page === page && (other.section === sample.section || language === 'js')
    const isUsed = SAMPLES.slice(index).some((other) => isLater(other) && isRun(other) && other.code.includes(file))
    if (file || ['js', 'jsonc'].includes(language)) return file && isUsed
    if (['sh', 'ts'].includes(language)) return ['', 'fresh', 'not-run'].includes(mark)
    if (language === 'json') return mark.includes('.schema.json')
    // The tests of deployment give nginx and Redis the first of each.
    if (['nginx', 'redis'].includes(language))
      return page.endsWith('deployment.md') && SAMPLES.find((other) => other.language === language) === sample
    // Formulas and drawings.
    return language === 'text' && !/^\s*(\$ |[{[]\s*("|$)|(xssl|xttps|np[mx]|node|import|const|await) \S)/m.test(code)
  }
  expect(SAMPLES.filter((sample, index) => !isChecked(sample, index))).toEqual([])
  const fences = MANUAL.flatMap((page) => read(page).match(/```|~~~/g) ?? [])
  expect(fences).toHaveLength(2 * SAMPLES.filter(({ page }) => MANUAL.includes(page)).length)
})

test('the README pins what it installs', () => {
  const { version } = JSON.parse(read('package.json'))
  const [tarball, ...others] = /^npm install (.*)$/m.exec(read('README.md'))[1].split(' ')
  const majorOf = (name) => JSON.parse(read(`node_modules/${name}/package.json`)).version.split('.')[0]
  expect(tarball).toBe(`./xttps-${version}.tgz`)
  expect(others).toEqual(['hono', '@hono/node-server'].map((name) => `${name}@${majorOf(name)}`))
})

test('the demo ends with the revoked client refused, and its proxy reads no protected path', async () => {
  const { stdout } = await promisify(execFile)(process.execPath, ['examples/demo/demo.mjs'])
  expect(stdout).toContain('GET /hello -> {"hello":"alice"}')
  expect(stdout).toContain('her stream ends with CERT_REVOKED')
  expect(stdout).toContain('GET /hello is refused with CERT_REVOKED')
  expect(stdout.match(/proxy sees: (?!POST \/\.well-known\/xttps,).*/g)).toEqual(['proxy sees: GET /hello'])
})
