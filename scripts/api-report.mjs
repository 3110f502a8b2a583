// Writes the API report from the built declarations: every export, and every type that an export refers to.
// With --check it fails on a difference instead, so that no change to the API is made by accident.
import { readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, normalize } from 'node:path'
import sources from './source-aliases.cjs'

const REPORT = 'docs/reference/api-report.txt'
const LINK = /^(?:import|export) (?:type )?\{([^}]*)\}(?: from '(\.[^']+)'|;)/
const DECLARATION = /^(?:export )?(?:declare )?(?:abstract )?(?:function|const|class|interface|type) ([\w$]+)/
const modules = new Map()

/** A module's declarations and the names that it takes from others. The compiler starts each at the margin. */
function read(file) {
  if (modules.has(file)) return modules.get(file)
  const module = { declared: new Map(), linked: new Map(), exported: [] }
  modules.set(file, module)
  const text = readFileSync(file.replace(/\.[jt]s$/, '.d.ts'), 'utf8').replace(
    /^ *(?:\/\*[\s\S]*?\*\/|#private;)\n/gm,
    '',
  )
  for (const statement of text.split(/\n(?=[a-z])/)) {
    const link = LINK.exec(statement)
    const declared = DECLARATION.exec(statement)?.[1]
    const entries = link?.[1].match(/[^,\s][^,]*/g) ?? []
    const names = entries.map((entry) => entry.replace(/^type |\s+$/g, '').split(' as '))
    if (link?.[2])
      for (const [name, alias = name] of names) module.linked.set(alias, [join(dirname(file), link[2]), name])
    if (declared) module.declared.set(declared, `${module.declared.get(declared) ?? ''}${statement.trim()}\n`)
    if (statement.startsWith('export'))
      module.exported.push(...names.map((pair) => pair.at(-1)), ...(declared ? [declared] : []))
  }
  return module
}

const declarations = new Map()

function collect(file, name) {
  const { declared, linked } = read(file)
  if (linked.has(name)) return collect(...linked.get(name))
  const key = `${name} ${file}`
  if (!declared.has(name) || declarations.has(key)) return
  const text = declared.get(name).replace(/^(?:export )?(?:declare )?/gm, '')
  declarations.set(key, text)
  const references = text.replace(/"[^"]*"|'[^']*'|[\w$]+\??(?=[:(])/g, '')
  for (const [word] of references.matchAll(/[\w$]+/g)) collect(file, word)
}

const sections = ['The public API of xttps. Written by `npm run api`; review each change before committing it.\n']
for (const [entry, file] of sources.builtEntries) {
  const source = normalize(file).replace(/\.js$/, '.ts')
  const names = read(source).exported.toSorted()
  for (const name of names) collect(source, name)
  sections.push(`== xttps${entry.slice(1)}\n${names.map((name) => `  ${name}\n`).join('')}`)
}
const report = [
  ...sections,
  '== Declarations\n',
  ...[...declarations.keys()].sort().map((key) => declarations.get(key)),
].join('\n')

if (!process.argv.includes('--check')) writeFileSync(REPORT, report)
else if (readFileSync(REPORT, 'utf8') !== report) {
  console.error(
    `The public API differs from ${REPORT}. If that is intended, run \`npm run api\` and commit the change.`,
  )
  process.exitCode = 1
}
