import Database from 'libsql'
import { expect, onTestFinished, test } from 'vitest'
import { coreOf } from '../../../xssl/authority/state/core.ts'
import { loadIssuers } from '../../../xssl/authority/state/issuers.ts'
import { sizeWarning } from '../../../xssl/authority/state/list-size.ts'
import { setUp } from '../../xssl/authority/helpers.ts'

test('a list past half of what verifiers take is warned of, and one past all of it is unhealthy', async () => {
  const faults: string[] = []
  const ca = await setUp({ service: { onError: ({ message }) => faults.push(message) } })
  const database = new Database(`${ca.dir}/authority.db`)
  onTestFinished(() => void database.close())
  /** Long reasons make a long list of few rows. */
  async function grow(subject: string, mebibytes: number) {
    await ca.issue(subject)
    await ca.revoke(subject, 'key-compromise')
    database.exec(`WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${mebibytes})
      INSERT INTO xssl_revocations SELECT issuer, number, printf('%032x', i), hex(zeroblob(${2 ** 19})), time, valid_to, NULL
      FROM n, (SELECT * FROM xssl_revocations ORDER BY number DESC LIMIT 1)`)
    const core = coreOf(ca.authority)
    return sizeWarning(core, (await loadIssuers(core.database))[0])
  }
  expect(await grow('first', 31)).toBeUndefined()
  expect(await grow('second', 2)).toMatchObject({ isOutgrown: false })
  expect((await ca.authority.status()).warnings).toEqual([expect.stringMatching(/about 33 MiB.*take 64/)])
  expect(await grow('third', 31)).toMatchObject({ isOutgrown: true })
  expect((await fetch(`${ca.url}/health`)).status).toBe(503)
  expect(faults).toEqual([expect.stringMatching(/about 64 MiB.*New verifiers refuse/)])
})
