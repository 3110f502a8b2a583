import { checkNames } from '../../crypto-core/arguments.ts'
import { type FilePath, parseFile, pathOf } from '../../xssl/files/read.ts'
import { followFile, type WatchOptions } from '../../xssl/files/watch.ts'
import { type Access, parseAccess } from '../access/access.ts'

/**
 * Reads an access file. It rejects for a mistake, and where one of the file's tests fails.
 *
 * @example
 * app.use(xttps({ app, identity, trust, access: await loadAccess('access.json') }))
 */
export async function loadAccess(path: FilePath): Promise<Access> {
  return parseFile(pathOf(path), parseAccess)
}

/**
 * An access provider that follows its file. While the file has a mistake or a failing test, it keeps giving the last
 * rules that loaded, and tells `onError`.
 *
 * @example
 * app.use(xttps({ app, identity, trust, access: await watchAccess('access.json') }))
 */
export async function watchAccess(path: FilePath, options: WatchOptions = {}): Promise<() => Access | Promise<Access>> {
  checkNames('watchAccess', options, ['onError'])
  return followFile(path, loadAccess, options)
}
