// luxon and RxJS as plain imports, for bundlers and for every runtime but Node. See plugins.js.
import * as luxon from 'luxon';
import { Observable } from 'rxjs/internal/Observable';
import { Subject } from 'rxjs/internal/Subject';

export default { luxon, rxjs: { Observable, Subject } };
