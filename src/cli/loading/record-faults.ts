import { explain, Failure } from '../failure.js';
import { report } from '../output.js';

/** A fault of one record, which says nothing about the next. */
export class BadRecord extends Failure {}

export function problemIn(error: unknown): string {
  return `${error instanceof SyntaxError ? 'Not valid JSON: ' : ''}${explain(error)}`;
}

/** Where a record starts. It has a number in an array, which may be all on one line. */
export interface Place {
  line: number;
  number?: number;
}

/** Decides what a bad record of one input leads to. */
export class RecordFaults {
  skipped = 0;

  /** @param policy With `offer`, a bad record stops the load and the error names `--skip-bad`. */
  constructor(
    readonly source: string,
    readonly policy: 'stop' | 'offer' | 'skip',
  ) {}

  /** Reports and counts the record, or throws. */
  meet(place: Place, problem: string): void {
    if (this.policy === 'stop') throw this.failure(place, problem);
    if (this.policy === 'offer') {
      throw this.failure(place, `${problem}. To go on past such records, add --skip-bad`);
    }
    this.skipped++;
    report(`Skipped ${this.failure(place, problem).message}`);
  }

  failure({ line, number }: Place, problem: string): Failure {
    const record = number === undefined ? '' : ` (record ${number})`;
    return new Failure(`${this.source}, line ${line}${record}: ${problem}`);
  }
}
