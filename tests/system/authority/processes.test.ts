import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { join } from 'node:path'
import { expect, onTestFinished, test, vi } from 'vitest'
import { restoreAuthority } from 'xttps/authority'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { auditLog } from '../../../xssl/log/audit.ts'
import { fetchList, PATIENCE, reopen, setUp, subscribe } from '../../xssl/authority/helpers.ts'

function start(...args: string[]) {
  const child = spawn(process.execPath, args, { stdio: ['pipe', 'pipe', 'inherit'], cwd: import.meta.dirname })
  const run = { child, output: '', closed: once(child, 'close') }
  child.stdout.on('data', (data) => {
    run.output += data
  })
  onTestFinished(() => void child.kill('SIGKILL'))
  return run
}

test('twenty writers beside the service and a backup, one of them killed, lose nothing that was acknowledged', async () => {
  const ca = await setUp()
  const stream = await subscribe(ca.url, ca.root)
  const writers = Array.from({ length: 20 }, (_, index) =>
    start('writer.mjs', ca.dir, `w${index}`, index ? '3' : '500'),
  )
  await vi.waitUntil(() => writers.every(({ output }) => output !== ''), { timeout: 90_000 })
  for (const { child } of writers) child.stdin.end()
  const [victim] = writers
  await vi.waitUntil(() => victim.output.includes('revoked'), PATIENCE)
  victim.child.kill('SIGKILL')
  await ca.authority.backup(join(ca.scratch, 'backup'))
  expect(await Promise.all(writers.map(({ closed }) => closed))).toEqual([
    [null, 'SIGKILL'],
    ...Array(19).fill([0, null]),
  ])

  const output = writers.map((writer) => writer.output).join('')
  const acknowledged = (verb: string) =>
    [...output.matchAll(new RegExp(`${verb} (\\w{32})`, 'g'))].map((match) => match[1])
  const records = await ca.authority.list()
  const list = await fetchList(ca.url, ca.root)
  expect(acknowledged('revoked').length).toBeGreaterThan(19 * 3)
  expect(records.map(({ certificate }) => certificate.serial)).toEqual(expect.arrayContaining(acknowledged('issued')))
  expect(list.entries.map(({ serial }) => serial)).toEqual(expect.arrayContaining(acknowledged('revoked')))
  expect(await auditLog({ issuer: ca.root, source: ca.url })).toMatchObject({
    added: records.length + list.entries.length,
  })
  expect(await coreOf(ca.authority).database.upkeep((sql) => sql.query('PRAGMA integrity_check'))).toEqual([
    { integrity_check: 'ok' },
  ])
  await vi.waitFor(() => expect(stream.numbers.at(-1)).toBe(list.number), PATIENCE)

  // The backup is of one moment: its log tells of exactly what its tables hold.
  await restoreAuthority(join(ca.scratch, 'backup'), join(ca.scratch, 'restored'))
  const restored = await reopen(join(ca.scratch, 'restored'))
  const added = (await restored.list()).length + (await restored.list({ status: 'revoked' })).length
  expect(await auditLog({ issuer: ca.root, source: await restored.log() })).toMatchObject({ added })
}, 180_000)

test('a process killed inside a transaction leaves none of it, and whoever waited goes on', async () => {
  const ca = await setUp()
  await ca.issue('alice')
  const holder = start(
    '-e',
    `globalThis.held = new (require('libsql'))(process.argv[1])
    held.exec('BEGIN IMMEDIATE; DELETE FROM xssl_certificates')
    console.log('locked')
    process.stdin.resume()`,
    join(ca.dir, 'authority.db'),
  )
  await vi.waitUntil(() => holder.output !== '', PATIENCE)
  const waiting = ca.revoke('alice')
  expect(await ca.authority.find('alice')).toMatchObject([{ status: 'valid' }])
  holder.child.kill('SIGKILL')
  expect((await waiting).revoked).toHaveLength(1)
})
