import { expect, test } from 'vitest'
import { read } from './pages.ts'

const section = /^## Guarantees$([\s\S]*?)^## /m.exec(read('docs/design/security.md'))[1]
const lines = section.slice(section.indexOf('### ')).split('\n')
/** Whatever is neither a heading nor a table's head is a guarantee, so that one written as prose cannot go unchecked. */
const guarantees = lines.filter((line) => !/^(### .*|\| (Guarantee|---) \|.*|)$/.test(line))

/** The names of a file's tests and groups, including those that follow a table of cases. */
const namesIn = (file) =>
  [...read(`tests/${file}`).matchAll(/(?:\b(?:test|it|describe)|\))\(\s*(['"])(.*?)\1/g)].map(([, , name]) => name)

test('every guarantee on the security page names tests that exist', () => {
  expect(guarantees.length).toBeGreaterThan(0)
  for (const guarantee of guarantees) {
    const cell = guarantee.split(' | ')[1] ?? ''
    for (const citation of cell.split('<br>')) {
      expect(citation, guarantee).toMatch(/^`[\w/-]+\.test\.ts`: ".+"/)
      const file = citation.split('`')[1]
      const names = namesIn(file)
      const cited = [...citation.matchAll(/"(.+?)"/g)].map(([, part]) => part)
      const missing = cited.filter((part) => !names.some((name) => name.includes(part)))
      expect(missing, file).toEqual([])
    }
  }
})
