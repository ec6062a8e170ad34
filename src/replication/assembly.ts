/* Joins the pieces of a shipment that was too large for one message. */
import type { Message } from './message.js';

export class Assembly {
  private pieces: Buffer[] = [];
  private lastSequence = 0;

  /**
   * Returns the shipment that this message completes. Its pieces lie in a row, since a sender that
   * is interrupted starts again with the first, so those that were cut short are simply dropped.
   */
  add({ header: { piece, sequence }, body }: Message): Buffer | undefined {
    const follows = sequence === this.lastSequence + 1 && piece?.index === this.pieces.length;
    if (!follows) this.pieces = [];
    if (piece?.index !== this.pieces.length) return undefined;
    this.lastSequence = sequence;
    if (this.pieces.push(body) < piece.count) return undefined;
    const pieces = this.pieces.splice(0);
    return pieces.length === 1 ? body : Buffer.concat(pieces);
  }
}
