package main

func Example() {
	main()
	// Output: LONDON says: twelve teapots
}
