// Go's argument registers, inlining, and stacks that grow under a probed function.
package main

import "syscall"

type node struct {
	leader bool
	term   int64
}

type padded struct {
	small int8
	big   int64
}

var state = node{term: -17}
var sink int64

//go:noinline
func (n *node) setTerm(term int32, leader bool) {
	n.term, n.leader = int64(term), leader
}

//go:noinline
func mixed(_ int, name string, load float64, unused int, last int16) {
	sink += int64(len(name)) + int64(load) + int64(last)
}

//go:noinline
func byValue(p padded) {
	sink += int64(p.small) + p.big
}

// Its frame is large, so the stack grows, and the prologue runs again, many times on the way down.
//
//go:noinline
func descend(depth int) int {
	var frame [300]int
	frame[depth] = depth
	if depth == 0 {
		return 0
	}
	return descend(depth-1) + frame[depth]
}

func small(value int64) {
	sink += value
}

var pointer = small

func tiny(value int64) {
	sink -= value
}

func main() {
	syscall.Write(1, []byte("ready\n"))
	syscall.Read(0, make([]byte, 16))
	state.setTerm(-3, true)
	mixed(1, "four", 1.5, 2, -9)
	byValue(padded{-1, 5000000000})
	small(1)
	pointer(2)
	tiny(3)
	done := make(chan int)
	go func() { done <- descend(200) }()
	if <-done != 200*201/2 {
		panic("wrong sum")
	}
}
