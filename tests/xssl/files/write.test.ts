import { chmodSync, chownSync, lstatSync, renameSync, statSync, symlinkSync, utimesSync } from 'node:fs'
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest'
import { withLock } from '../../../xssl/files/lock.ts'
import { MAX_FILE_BYTES, readFile } from '../../../xssl/files/read.ts'
import { stageFile, updateFile, writeFiles } from '../../../xssl/files/write.ts'
import { HOUR } from '../../../xssl/runtime/durations.ts'
import { workspace } from '../../support/workspaces.ts'

test('a file is read up to its limit and no further', () => {
  const space = workspace()
  space.write('file', new Uint8Array(MAX_FILE_BYTES))
  expect(readFile(space.path('file'))).toHaveLength(MAX_FILE_BYTES)
  for (const size of [MAX_FILE_BYTES + 1, 10 * MAX_FILE_BYTES]) {
    space.write('file', new Uint8Array(size))
    expect(() => readFile(space.path('file'))).toThrow(expect.objectContaining({ code: 'LIMIT_EXCEEDED' }))
  }
})

test('a secret is private from its first byte, and appears only when committed', () => {
  const space = workspace()
  const file = stageFile(space.path('key'), { secret: true })
  file.write('first ')
  expect(statSync(file.temporaryPath).mode & 0o777).toBe(0o600)
  expect(space.names()).not.toContain('key')
  file.write('second')
  file.commit()
  file.discard()
  expect([space.names(), space.read('key'), space.mode('key')]).toEqual([['key'], 'first second', 0o600])
})

test('files that belong together are all written, or none', () => {
  const space = workspace()
  space.write('taken', 'old')
  const file = (name: string) => ({ path: space.path(name), data: 'new' })
  expect(() => writeFiles([file('free'), file('taken')])).toThrow(expect.objectContaining({ code: 'ALREADY_EXISTS' }))
  expect(() => writeFiles([file('taken'), file('missing/file')], { overwrite: true })).toThrow(/no such file/)
  expect([space.names(), space.read('taken')]).toEqual([['taken'], 'old'])
})

test('an update goes through a link, and keeps mode and owner', () => {
  const space = workspace()
  space.write('real', 'old')
  chmodSync(space.path('real'), 0o640)
  if (process.getuid?.() === 0) chownSync(space.path('real'), 1234, 4321)
  const { uid, gid, mode } = statSync(space.path('real'))
  symlinkSync('real', space.path('link'))
  updateFile(space.path('link'), 'new')
  expect(space.read('real')).toBe('new')
  expect(lstatSync(space.path('link')).isSymbolicLink()).toBe(true)
  expect(statSync(space.path('real'))).toMatchObject({ uid, gid, mode })
})

describe('a lock', () => {
  beforeEach(() => void vi.useFakeTimers())
  afterEach(() => void vi.useRealTimers())

  test.each([-HOUR, 0, HOUR])('dated %i ms from now makes others wait, until its holder must be dead', async (skew) => {
    const [space, change] = [workspace(), vi.fn()]
    const date = new Date(Date.now() + skew)
    for (const name of ['file.lock', 'file.lock.break']) space.write(name, '')
    utimesSync(space.path('file.lock'), date, date)
    const waiting = withLock(space.path('file'), change)
    await vi.advanceTimersByTimeAsync(9900)
    expect(change).not.toHaveBeenCalled()
    await vi.advanceTimersByTimeAsync(200)
    await waiting
    expect([change.mock.calls.length, space.names()]).toEqual([1, []])
  })

  test('that passes from holder to holder is never broken', async () => {
    const [space, change] = [workspace(), vi.fn()]
    space.write('file.lock', '')
    const waiting = withLock(space.path('file'), change).catch((error) => error.code)
    for (let turn = 0; turn < 4; turn++) {
      await vi.advanceTimersByTimeAsync(8000)
      space.write('next', '')
      renameSync(space.path('next'), space.path('file.lock'))
    }
    expect([await waiting, change.mock.calls]).toEqual(['FILE_ERROR', []])
  })
})
