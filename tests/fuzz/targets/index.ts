import type { Targets } from '../fuzzer.ts'
import { client } from './client.ts'
import { documents } from './documents.ts'
import { files } from './files.ts'
import { inspector } from './inspector.ts'
import { server } from './server.ts'
import { wire } from './wire.ts'

export const TARGETS: Targets = { ...wire, ...server, ...client, ...documents, ...files, ...inspector }
