# The public recordings that the recipes use, for get_sources.py. Results made with them should keep these credits.

# Each repository on GitHub, and the commit that is fetched.
commits:
  abdulkaderghandoura/arabic-speech-commands-dataset: 72f3438212ff6cf8fbe5ae8068361840646429bd
  abetusk/noixer: 24919a4b33e3604516482832d983e2b1770ef402
  itsmusician/IR-Library: 07cbb6f8779a4a448d02355c355f0cef8916b78d
  LCAV/pyroomacoustics: 6fe43fecb7c358ac9aaa054e7e73641189f1afff
  rafaelmardojai/blanket: 8b1c27aedde1d6ad8053ce5ad351a2924bcdb766
  redeclipse/sounds: ce37957f444a5402b9b5a899032c70453f85db16

digits:
  - repository: abdulkaderghandoura/arabic-speech-commands-dataset
    credit: Arabic Speech Commands (2021), by Abdulkader Ghandoura, Farouk Hjabo and Oumayma Al Dakkak; CC BY 4.0
    paths:
      zero: dataset/zero
      one: dataset/one
      two: dataset/two
      three: dataset/three
      four: dataset/four
      five: dataset/five
      six: dataset/six
      seven: dataset/seven
      eight: dataset/eight
      nine: dataset/nine

noises:
  - repository: abetusk/noixer
    credit: A crowd in a bar, by epicwizard (freesound 394290); CC0
    paths: {babble: assets/394290__epicwizard__bar-crowd-in-belgrade.mp3}
  - repository: abetusk/noixer
    credit: Inside a steam train, by allh (freesound 133099); CC0
    paths: {train: assets/133099__allh__steam-train-interior_e.mp3}
  - repository: rafaelmardojai/blanket
    credit: A city street, by gezortenplotz (freesound 44796), edited by Porrumentzio; CC BY
    paths: {street: data/resources/sounds/city.ogg}
  - repository: rafaelmardojai/blanket
    credit: Rain, by alex36917 (freesound 524605), edited by Porrumentzio; CC BY
    paths: {rain: data/resources/sounds/rain.ogg}
  - repository: rafaelmardojai/blanket
    credit: A boat, by Falcet (freesound 439365), edited by Porrumentzio; CC0
    paths: {boat: data/resources/sounds/boat.ogg}
  - repository: rafaelmardojai/blanket
    credit: A coffee shop, by stephan (soundbible 1664); public domain
    paths: {restaurant: data/resources/sounds/coffee-shop.ogg}
  - repository: redeclipse/sounds
    credit: Distant cars, by fresco and WIM; CC BY
    paths: {traffic: ambience/distant_cars.ogg}
  - repository: LCAV/pyroomacoustics
    credit: Washing dishes, from Google Speech Commands; CC BY 4.0
    paths: {kitchen: examples/input_samples/doing_the_dishes.wav}

rooms:
  - repository: itsmusician/IR-Library
    credit: Measured impulse responses, by the IR-Library project; MIT licence
    paths:
      bedroom: Rooms/Residential/College House/College House Master Bedroom.wav
      colonial: Rooms/Residential/Colonial House/Colonial Bedroom (No Treatment).wav
      hotel: Rooms/Commercial/Hotels/Guest Rooms/Hotel Room 1 XY (Balloon).wav
      ranch: Rooms/Residential/Ranch House/Ranch House Bedroom A.wav
