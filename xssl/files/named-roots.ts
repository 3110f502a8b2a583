// A policy in a file may name its roots and introducers by path. They are put in before it is compiled, so it has the
// digest of the policy that they are pasted into.
import { dirname, resolve } from 'node:path'
import { XttpsError } from '../../crypto-core/error.ts'
import { readDocument } from '../certificate/file-kind.ts'
import type { PolicyDocument } from '../trust/compile.ts'
import { inFile, MAX_FILE_BYTES, pathOf, readFile } from './read.ts'

const ROOTS = { kinds: ['certificate'], wanted: 'a root.cert.json', code: 'POLICY_INVALID' } as const

export interface FileHooks {
  /** Hears of each named file before it is read. */
  onFile?: ((path: string) => void) | undefined
  /** Gives what stands for the content of a file of roots. Introducers are not roots. */
  substitute?: ((path: string, document: unknown) => unknown) | undefined
}

/** Replaces each path in a policy that nothing has checked yet. */
export function pasteNamedRoots(document: unknown, policyFile: string, { onFile, substitute }: FileHooks): void {
  let total = 0

  function read(name: string, isRoots: boolean): unknown {
    const path = resolve(dirname(policyFile), pathOf(name))
    onFile?.(path)
    const bytes = readFile(path)
    total += bytes.length
    if (total > MAX_FILE_BYTES) {
      throw new XttpsError('LIMIT_EXCEEDED', `The files that the policy names pass ${MAX_FILE_BYTES} bytes together.`)
    }
    const content = inFile(path, () => readDocument(bytes, ROOTS))
    return isRoots && substitute ? substitute(path, content) : content
  }

  function visit(policy: PolicyDocument | null, pointer: string): void {
    const { roots, web, all_of, any_of } = policy ?? {}
    for (const [place, list] of listsIn({ roots, 'web/roots': web?.roots, 'web/introducers': web?.introducers })) {
      for (const [index, item] of list.entries()) {
        if (typeof item !== 'string') continue
        list[index] = inFile(`${pointer}/${place}/${index}`, () => read(item, place !== 'web/introducers'))
      }
    }
    for (const [place, list] of listsIn({ all_of, any_of })) {
      for (const [index, member] of list.entries()) visit(member as PolicyDocument, `${pointer}/${place}/${index}`)
    }
  }

  visit(document as PolicyDocument, '')
}

function listsIn(members: Record<string, unknown>): [string, unknown[]][] {
  return Object.entries(members).filter((member): member is [string, unknown[]] => Array.isArray(member[1]))
}
