// What holds for every change, whichever operation makes it.
import { expect, test } from 'vitest'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { expectCode, setUp } from './helpers.ts'

test('nothing is changed outside a write', async () => {
  const { database } = coreOf((await setUp()).authority)
  for (const text of ['DELETE FROM xssl_certificates', 'SELECT 1; DELETE FROM xssl_certificates']) {
    await expectCode(database.query(text), 'INVALID_ARGUMENT')
    await expectCode(
      database.snapshot((sql) => sql.query(text)),
      'INVALID_ARGUMENT',
    )
  }
  expect(await database.query('SELECT kind FROM xssl_certificates')).toEqual([{ kind: 'root' }])
})

test('a database that the authority has left takes no change, even one that needs no issuer', async () => {
  const { authority } = await setUp()
  await authority.bar('alice')
  await coreOf(authority).database.write((sql) => sql.query("UPDATE xssl_issuers SET state = 'moved'"))
  for (const change of [
    () => authority.bar('bob'),
    () => authority.liftBar('alice'),
    () => authority.removeProvider('sso'),
  ]) {
    await expectCode(change(), 'STORE_UNAVAILABLE', /moved/)
  }
})
