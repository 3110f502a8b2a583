import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { knownPeersFile } from '../../../xssl/files/known-peers.ts'
import { scratchDirectory } from '../../support/process.ts'

const [A, B] = ['a'.repeat(64), 'b'.repeat(64)]
const written = (peers: object) => `${JSON.stringify({ version: 1, peers }, null, 2)}\n`

function stage(peers: object) {
  const { dir, remove } = scratchDirectory('peers')
  onTestFinished(remove)
  const path = join(dir, 'peers.json')
  writeFileSync(path, written(peers))
  return { path, one: knownPeersFile(path), other: knownPeersFile(path) }
}

test('a new peer costs neither its writer nor a sharer a parsing of the others', async () => {
  const peers = Object.fromEntries(Array.from({ length: 200 }, (_, index) => [`subject:${index}`, A]))
  const { path, one, other } = stage(peers)
  const parse = vi.spyOn(JSON, 'parse')
  onTestFinished(() => parse.mockRestore())
  expect(await Promise.all([one.add('subject:"x"', A), other.add('subject:"x"', B)])).toEqual([A, A])
  await other.add('subject:y', B)
  expect([one.get('subject:y'), one.get('subject:7')]).toEqual([B, A])
  expect(parse.mock.calls.filter(([text]) => text.includes('subject:7'))).toEqual([])
  expect(readFileSync(path, 'utf8')).toBe(written({ ...peers, 'subject:"x"': A, 'subject:y': B }))
})

test.each([`,\n"subject:a": "${B}"`, `,\n"Subject:a": "${B}"`, ',', `;"subject:b": "${B}"`])(
  'what is added by hand is judged with the rest: %j',
  (added) => {
    const { path, one } = stage({ 'subject:a': A })
    writeFileSync(path, written({ 'subject:a': A }).replace('\n  }', `${added}\n  }`))
    expect(() => one.get('subject:a')).toThrow(expect.objectContaining({ code: 'MALFORMED' }))
  },
)

test('a line that is removed while another is added frees its name', () => {
  const { path, one } = stage({ 'subject:a': A })
  writeFileSync(path, written({ 'subject:b': A, 'subject:c': B }))
  expect([one.get('subject:a'), one.get('subject:c')]).toEqual([undefined, B])
})
