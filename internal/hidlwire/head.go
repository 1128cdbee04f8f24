package hidlwire

// HeadSize is what a string, a vector or a handle takes in its parent's buffer.
const HeadSize = headSize

// CountInHead returns the length of a string or a vector, for a reader that has no types.
func CountInHead(head []byte) int { return int(le.Uint32(head[lengthInHead:])) }
