// The contract, for http:// URLs under `carrier: 'auto'` and a server with `attach`.
import { contractSuite } from '../../xttps/contract/suite.ts'

contractSuite(true, 'auto')
