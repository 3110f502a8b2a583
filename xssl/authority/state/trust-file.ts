import type { Core } from './core.ts'
import { writeRoots } from './directory.ts'
import { loadIssuers, trustedRoots } from './issuers.ts'

/** Under the writers' lock, so that the last file written is of the latest state. */
export async function publishRoots(core: Core): Promise<void> {
  await core.database.write(async (sql) => {
    const roots = trustedRoots(await loadIssuers(sql)).map(({ certificate }) => certificate)
    writeRoots(core.dir, roots.reverse())
  })
}
